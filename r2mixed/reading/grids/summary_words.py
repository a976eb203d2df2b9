"""The words with which people and spreadsheets label a total, a mean or another statistic."""

import re
import unicodedata
from typing import NamedTuple


def _fold(text: str) -> str:
    """Without case, accents or full stops."""
    text = text.casefold().replace(".", "")
    if text.isascii():
        return text
    letters = (c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return unicodedata.normalize("NFC", "".join(letters))


def _words(text: str) -> frozenset[str]:
    return frozenset(word.replace("_", " ") for word in _fold(text).split())


_PLAIN = _words(
    """
    total totals subtotal subtotals sub_total grand_total sum sums overall
    mean means grand_mean overall_mean average averages avg median count variance
    stdev stddev std_dev standard_deviation std_deviation standard_error std_error
    summe gesamt insgesamt gesamtsumme zwischensumme ergebnis gesamtergebnis teilergebnis
    mittelwert gesamtmittelwert durchschnitt standardabweichung stabw standardfehler varianz anzahl
    totaux total_général sous_total somme moyenne médiane écart_type erreur_type effectif
    totales total_general suma promedio mediana desviación desviación_estándar desviación_típica
    varianza recuento totais total_geral soma desvio desvio_padrão contagem
    totale totali totale_complessivo subtotale somma deviazione deviazione_standard conteggio
    totaal subtotaal eindtotaal gemiddelde mediaan standaarddeviatie standaardafwijking aantal
    summa totalt totalsumma delsumma i_alt ialt hovedtotal medelvärde genomsnitt gennemsnit
    gjennomsnitt middelværdi standardavvikelse standardafvigelse standardavvik antal antall
    samtals meðaltal yhteensä keskiarvo mediaani keskihajonta kokku keskmine kopā iš_viso vidurkis
    razem ogółem łącznie suma_końcowa średnia odchylenie odchylenie_standardowe
    celkem celkový_součet součet mezisoučet průměr odchylka směrodatná_odchylka spolu súčet priemer
    összesen összeg végösszeg átlag szórás ukupno skupaj prosjek prosek povprečje
    итого итог общий_итог всего сумма среднее среднее_значение медиана отклонение
    стандартное_отклонение дисперсия количество разом всього усього сума середнє общо средно укупно
    toplam genel_toplam ara_toplam ortalama medyan ortanca sapma standart_sapma
    σύνολο άθροισμα μέσος_όρος διάμεσος τυπική_απόκλιση jumlah rata_rata tổng tổng_cộng trung_bình
    المجموع مجموع الإجمالي المتوسط میانگین ממוצע סכום סה_כ कुल औसत รวม ค่าเฉลี่ย
    """
)
# These scripts put no space between a group's name and the word.
_JOINED = _words(
    """
    合计 总计 小计 汇总 总和 均值 平均 平均值 平均数 中位数 标准差 标准偏差 方差 计数 最小值 最大值
    合計 總計 小計 總和 中位數 標準差 総計 集計 平均値 中央値 標準偏差 標準誤差 個数 最小値 最大値
    합계 총계 소계 총합계 요약 평균 중앙값 표준편차 개수 최소값 최대값 최솟값 최댓값
    """
)
# Also names, places, units or levels, so they count only where the arithmetic agrees.
EXTREMES = _words(
    """
    min max minimum maximum maksimum minimo massimo máximo minimi maksimi lowest highest
    мин макс минимум максимум en_az en_çok 最小 最大 최소 최대
    """
)
DOUBLE = EXTREMES | _words(
    """
    all n sd se sem std var cv tot mw mittel alle ø σ media medio medie moy nombre ensemble som gem
    medel middel snitt liczba počet cuenta 計 计 계 全体 전체
    """
)
_SINGLE = _PLAIN | _JOINED
_TOKEN = re.compile(r"[^\s\-_:;,/()\[\]=*%\"'±]+")
_LONGEST = 60  # characters in a label


class Word(NamedTuple):
    word: str
    rest: str  # of the label, such as the group's name in "A Total"
    is_plain: bool  # the label can hardly be anything but that of a summary


def tokens(label: str) -> list[str]:
    return _TOKEN.findall(_fold(label[: _LONGEST + 1]))


def summary_word(label: str) -> Word | None:
    """The word for a statistic with which `label` starts or ends."""
    parts = tokens(label)
    if len(label) > _LONGEST:
        return None
    for known, size in ((_SINGLE, 2), (_SINGLE, 1), (DOUBLE, 2), (DOUBLE, 1)):
        for word, rest in ((parts[:size], parts[size:]), (parts[-size:], parts[:-size])):
            if (name := " ".join(word)) in known:
                return Word(name, " ".join(rest), not rest and name not in DOUBLE)
    text = " ".join(parts)
    for size in () if text.isascii() else (4, 3, 2):
        for ending, start in ((text[-size:], text[:-size]), (text[:size], text[size:])):
            if ending in _JOINED:
                return Word(ending, start.strip(), not start)
    return None
