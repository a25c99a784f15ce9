"""A gateway that can verify no token shows in its policy's status."""

from harness import ISSUER, Gateway, Server, free_port, json_reply
from offers_site import POLICY


def test_the_status_names_an_issuer_without_keys_until_they_come(offers, issuer):
    port = free_port()
    offers.expect(*POLICY, Ready="True", KeysAvailable=None)
    offers.edit(*POLICY, authentication={"jwt": [{**issuer.provider, "jwks": {"uri": f"http://127.0.0.1:{port}"}}]})
    status = offers.expect(*POLICY, Ready="True", KeysAvailable="False NoKeys")
    assert f"Pod gateway has no keys for {ISSUER}" in status["conditions"]["KeysAvailable"]["message"]

    with Server(port) as provider:
        provider.reply = json_reply({"keys": [issuer.jwk]})
        offers.await_answer(200)
        offers.expect(*POLICY, Ready="True", KeysAvailable=None)


def test_a_proxy_for_issuers_does_not_keep_a_gateway_from_its_bundle(offers, binary):
    env = offers.api.cluster.env | {"HTTPS_PROXY": f"http://127.0.0.1:{free_port()}"}
    with Gateway(binary, "--policy", POLICY[1], "--namespace", offers.name, env=env) as gateway:
        assert gateway.status()["revision"] == offers.bundle()["revision"]
