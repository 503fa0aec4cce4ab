"""Guess the encoding of text that is not UTF-8, often from no more than a few labels.

Short Chinese, Japanese or Korean text is valid in all of their encodings, and a general detector
cannot choose among them. But only the right one turns it into everyday characters, which each
national standard keeps in a range of its own.
"""

import re
from collections.abc import Sequence

#: The ranges of two-byte codes with punctuation, kana and the everyday Chinese characters.
_EVERYDAY = {
    "gb18030": rb"[\xa1-\xa3\xb0-\xd7][\xa1-\xfe]",
    "cp932": rb"[\x81-\x83\x88-\x97].|\x98[\x40-\x72]",
    "cp950": rb"[\xa1\xa4-\xc5].|\xc6[\x40-\x7e]",
}
#: Korean shares its range with Chinese, so it is known by its commoner syllables instead.
_COMMON_HANGUL = frozenset(
    "가각간감값강개객거건검것게격견결경계고곡공과관광교구국군권규그근금급기길김나날남내너네년노녹"
    "농높뇨는능니다단달담당대더데도독동두드득든들등디라락란람랑래량러레려력련령례로록론료루류률르"
    "른를름리린림립마만말망매머메면명모목몸무문물미민바박반발방배백번범법변별병보복본부북분불비빈"
    "사산살삼상새색생서석선설성세소속손송수숙순술스습승시식신실심십아악안않알암압애액야약양어언업"
    "없었에여역연열염영예오온완외요용우운울원월위유육율으은을음응의이익인일임입있자작잔장재저적전"
    "절점접정제조족존졸종주준중증지직진질집차착참창채책처천철청체초촌총최추축출충취측층치카코크키"
    "타탄태택터토통투트특파판패편평포표품프피필하학한할함합항해했행향허험현혈협형호혼화확환활황회"
    "효후흡희히"
)
#: The share of everyday characters that decides. In the wrong encoding it is below two thirds.
_LEAST_SHARE = 0.7
_ALPHABETS = ["cp1252", "cp1251", "cp1253", "cp1255", "cp1256"]
#: An accent in a Western word can pass for one Asian character, but stands among Latin letters.
_ASIAN_WORD = re.compile(r"[^\0-\x7f]{2}|(?<![A-Za-z])[^\0-\x7f](?![A-Za-z])")


def guess_code_page(texts: Sequence[bytes]) -> str:
    """The likeliest encoding of these distinct texts, none of which is ASCII."""
    sample = b"\n".join(texts)
    if re.search(rb"[\x80-\xff]{2}", sample):
        shares = {name: _everyday_share(sample, name) for name in ("cp949", *_EVERYDAY)}
        if shares["cp949"] >= _LEAST_SHARE:
            return "cp949"
        if shares[best := max(shares, key=shares.__getitem__)] >= _LEAST_SHARE:
            return best
    if 2 * sum("\ufffd" not in text.decode(errors="replace") for text in texts) >= len(texts):
        return "utf-8"  # Damaged UTF-8: a code page would garble all that is intact.
    # Western languages have an accent here and there; other scripts fill whole words.
    if re.search(rb"[\x80-\xff]{4}", sample):
        from charset_normalizer import from_bytes

        if match := from_bytes(sample, cp_isolation=[*_ALPHABETS, *_EVERYDAY, "cp949"]).best():
            return match.encoding
    return "cp1252"


def _everyday_share(sample: bytes, encoding: str) -> float:
    try:
        text = sample.decode(encoding)
    except UnicodeDecodeError:
        return 0.0
    if not _ASIAN_WORD.search(text):
        return 0.0
    foreign = [character for character in text if not character.isascii()]
    if encoding not in _EVERYDAY:
        return sum(character in _COMMON_HANGUL for character in foreign) / len(foreign)
    pattern = re.compile(_EVERYDAY[encoding], re.DOTALL)
    codes = [character.encode(encoding, "replace") for character in foreign]
    return sum(bool(pattern.fullmatch(code)) for code in codes) / len(codes)
