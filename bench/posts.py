"""A body as real APIs give them: rows that differ in shape, with long strings, escapes and text that is not ASCII."""

from random import Random

from lab import Json

WORDS = [
    *"the a gateway of policy with winter offer and release notes for tomorrow".split(),
    *["größer", "déjà", "привет", "今日は", "ありがとうございます", "東京の天気", "안녕하세요", "🙂", "🎉"],
]
ESCAPED = ['"quoted"', "line\nbreak", "C:\\notes", "tab\tstop", "\x1b[0m"]
COLOURS = ["background", "link", "sidebar_border", "sidebar_fill", "text"]
FLAGS = ["protected", "verified", "geo_enabled", "is_translator", "default_profile", "following", "notifications"]
COUNTS = ["friends_count", "listed_count", "favourites_count", "statuses_count"]


def timeline(count: int) -> Json:
    """Of each 100 authors, 63 have under 300 followers."""
    random = Random(1)
    followers = [random.randrange(300) if row % 100 < 63 else random.randrange(300, 90000) for row in range(count)]
    random.shuffle(followers)
    rows = [_post(random, each, quotes=random.choice([0, 1, 1, 1, 2])) for each in followers]
    return {"statuses": rows, "search_metadata": {"count": count, "completed_in": 0.087, "query": _text(random, 2)}}


def threads(count: int, depth: int) -> Json:
    """Rows in which each post quotes another, `depth` posts deep."""
    random = Random(1)
    return {"statuses": [_post(random, 1, depth - 1, quoted_followers=1) for _ in range(count)]}


def _post(random: Random, followers: int, quotes: int, quoted_followers: int = 5000) -> Json:
    post: Json = {
        "id": random.randrange(10**17, 10**18),
        "created_at": _date(random),
        "text": _text(random, random.randrange(3, 60)),
        "source": f'<a href="{_url(random)}" rel="nofollow">{_text(random, 3)}</a>',
        "truncated": random.random() < 0.1,
        **{f"in_reply_to_{name}": _maybe(random, random.randrange(10**10)) for name in ("status_id", "user_id")},
        "user": _user(random, followers),
        "geo": _maybe(random, {"type": "Point", "coordinates": [random.uniform(-90, 90), random.uniform(-180, 180)]}),
        **({"quoted": _post(random, quoted_followers, quotes - 1, quoted_followers)} if quotes else {}),
        "retweet_count": random.randrange(500),
        "entities": {kind: _entities(random) for kind in ("hashtags", "symbols", "urls", "user_mentions")},
        "possibly_sensitive": False,
        "lang": random.choice(["en", "ja", "de", "und"]),
    }
    return _without_some(random, post, ["truncated", "geo", "possibly_sensitive"])


def _user(random: Random, followers: int) -> Json:
    user: Json = {
        "id": random.randrange(10**10),
        "name": _text(random, 2),
        "location": _text(random, random.randrange(4)),
        "description": _text(random, random.randrange(40)),
        "url": _maybe(random, _url(random)),
        "entities": {"description": {"urls": _entities(random)}},
        "followers_count": followers,
        **{name: random.randrange(10 ** random.randrange(1, 6)) for name in COUNTS},
        "created_at": _date(random),
        "utc_offset": _maybe(random, random.randrange(-12, 13) * 3600),
        **{name: random.random() < 0.3 for name in FLAGS},
        **{f"profile_{name}_url": _url(random) for name in ("image", "background_image", "banner")},
        **{f"profile_{name}_color": f"{random.randrange(1 << 24):06X}" for name in COLOURS},
    }
    return _without_some(random, user, ["url", "utc_offset", "profile_banner_url", "verified"])


def _entities(random: Random) -> list[Json]:
    starts = [random.randrange(140) for _ in range(random.choice([0, 0, 0, 0, 1, 2]))]
    return [{"text": _text(random, 1), "url": _url(random), "indices": [start, start + 9]} for start in starts]


def _without_some(random: Random, row: Json, optional: list[str]) -> Json:
    return {key: value for key, value in row.items() if key not in optional or random.random() < 0.6}


def _maybe(random: Random, value: object) -> object:
    return value if random.random() < 0.3 else None


def _text(random: Random, words: int) -> str:
    return " ".join(random.choice(ESCAPED if random.random() < 0.04 else WORDS) for _ in range(words))


def _url(random: Random) -> str:
    return f"https://media.example.com/{random.randrange(10**12)}/{random.randbytes(random.randrange(4, 20)).hex()}"


def _date(random: Random) -> str:
    return f"2024-08-{random.randrange(1, 29):02}T{random.randrange(24):02}:{random.randrange(60):02}:00+00:00"
