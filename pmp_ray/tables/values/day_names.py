"""The days of the week in other languages than English."""

import re
from itertools import zip_longest

ENGLISH = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
# From Monday on. A whole name means one day in every language, so it is read without asking.
_WHOLE = (
    "montag dienstag mittwoch donnerstag freitag samstag sonntag",
    "lundi mardi mercredi jeudi vendredi samedi dimanche",
    "lunes martes mi[ée]rcoles jueves viernes s[áa]bado domingo",
    "segunda-feira ter[çc]a-feira quarta-feira quinta-feira sexta-feira",
    "luned[ìi] marted[ìi] mercoled[ìi] gioved[ìi] venerd[ìi] sabato domenica",
    "maandag dinsdag woensdag donderdag vrijdag zaterdag zondag",
    "m[åa]ndag tir?sdag onsdag torsdag fredag l[öø]rdag s[öø]ndag",
    "poniedziałek wtorek środa czwartek piątek sobota niedziela",
    "pazartesi salı çarşamba perşembe cuma cumartesi pazar",
    "понедельник вторник среда четверг пятница суббота воскресенье",
    "(?:星期|周|週)一 (?:星期|周|週)二 (?:星期|周|週)三 (?:星期|周|週)四 (?:星期|周|週)五",
    "月曜日? 火曜日? 水曜日? 木曜日? 金曜日? 土曜日? 日曜日?",
)
_BY_DAY = zip_longest(*(language.split() for language in _WHOLE))
_DAYS = [
    re.compile(rf"(?i)(?<![a-zа-я])(?:{'|'.join(filter(None, names))})(?![a-zа-я])")
    for names in _BY_DAY
]
# A short name may mean two days, as "ma" does in Dutch and Spanish. It only shows that a column
# holds days.
SHORT_NAME = (
    r"(?:mo|di|mi|do|fr|lu|ma|me|je|ve|ju|vi|wo|vr|lun|mar|mer|jeu|ven|mi[ée]|jue|vie|gio|seg|ter"
    r"|qua|qui|sex|segunda|ter[çc]a|quarta|quinta|sexta|pn|pon|wt|śr|czw|pt|пн|вт|ср|чт|пт"
    r"|mon|tue|wed|thu|fri|[月火水木金월화수목금])"
)


def in_english(text: str) -> str:
    """The text with each whole name of a day in English.

    >>> in_english("Lunes y Miércoles"), in_english("Dienstag, 10:00")
    ('Mon and Wed', 'Tue, 10:00')
    """
    for name, pattern in zip(ENGLISH, _DAYS, strict=True):
        text = pattern.sub(name, text)
    return re.sub(rf"\b({'|'.join(ENGLISH)}) (?:y|e|et|und|en|ve|i) (?=[A-Z])", r"\1 and ", text)
