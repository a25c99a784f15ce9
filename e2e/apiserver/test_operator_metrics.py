"""The operator's counters exist before their first event, which a rate would otherwise miss."""


def test_counters_start_at_zero(site):
    metrics = site.start_operator().metrics()
    for series in [
        'writes_total{object="configmap",result="error"}',
        'watch_errors_total{kind="Pod"}',
        'admissions_total{result="refused"}',
    ]:
        assert f"sluicegate_operator_{series} 0\n" in metrics
