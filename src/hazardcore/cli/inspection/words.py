"""What the names of columns, and the labels of grades, usually mean. Only ever a hint beside the cells."""

import os
import re
from functools import cache

from ...io.spelling import folded, tidy

# Each is a whole word, unless a * lets it run on. Japanese is found anywhere in a name.
_MEANINGS = {
    "id": "id ids no nr num key code ref uid guid *number* *nummer* ident* *num 番号 コード 識別 整理",
    "asset": "asset* bridge* span structure* struc* section* segment* seg sec* pipe* main link lane lot pitch block "
    "site element road street* name culvert tunnel haltung* bauwerk* ouvrage 橋梁名 橋名 名称 施設 区間 管渠 管路 "
    "スパン 径間",
    "place": "state county district region route* road* highway hwy street* line corridor direction dir lane "
    "carriageway strasse 路線 都道府県 市町村 市区町村 管理者 上下 車線 方向",
    "date": "*date* *datum* year* yr *jahr* time when day dt fy annee année fecha 年 日 時期",
    "seen": "insp* survey* visit* rated seen observ* assess* exam* measur* *prüf* *pruef* cctv 点検 調査 診断 測定 "
    "検査",
    "built": "*built* *build* construct* install* laid opened commission* baujahr pose 架設 建設 竣工 完成 供用 布設 "
    "敷設 設置 施工 建造",
    "work": "*repair* *rehab* *overla* resurf* repav* renew* *replac* reconstr* rebuilt treat* maint* work* sanier* "
    "補修 修繕 更新 改築 架替 打換 工事 更生",
    "failure": "fail* broke* break* burst* leak* remov* retire* demol* abandon* 破損 漏水 事故 故障 撤去 廃止",
    "renewal": "*overla* reconstr* *replac* resurf* renew* rebuil* オーバーレイ 打換 打ち換え 架替 架け替え 更新",
    "condition": "oci cond* *rating* *grade* score* index state overall health pci bci iri rqi psi psr pqi mci paser "
    "bhi cs *zustand* *klasse note etat état estado deck 判定 健全 評価 損傷度 損傷程度 劣化 ランク 緊急度 等級 評点",
    "damage": "ride crack* rut* rough* distress* defect* damage* severity class level rank status superstructure "
    "substructure culvert pothole* patch* corros* spall* ひび わだち 平たん 損傷 区分 状態",
    "high is good": "pci bci rqi psi psr pqi mci paser bhi health score index deck superstructure substructure "
    "culvert 評点",
    "high is bad": "iri crack* rut* rough* distress* defect* damage* severity ひび わだち 平たん 損傷",
    "other measure": "*length* len *width* height depth diam* area thick* slope aadt* adt traffic truck* speed lat* "
    "lon* lng x y coord* elev* cost spans lanes temp* precip* 延長 橋長 幅 面積 口径 管径 交通量 緯度 経度 費 径間数",
    "fixed": "*length* lat latitude lon lng longitude 延長 橋長 緯度 経度",
    "age": "age ages *alter 経過年 経年 供用年数 橋齢 管齢 築年数 年齢",
    "before": "before prev* prior initial first old from start begin* pre vorher 前回 前 当初",
    "after": "after next later second new to end post current nachher 今回 後 最新",
    "interval": "interval* gap elapsed dt duration years span period lag 間隔 期間 年数",
    "from": "from* beg* start* bmp von 起点 始点 自",
    "to": "to end* emp bis 終点 至",
    "total": "total* area size qty quantity cells 合計 総 面積 数量",
    "event": "event* fail* dead died status renewed replaced broke* observed 故障 更新 破損 イベント",
    "ended": "dead died event* renewed ended uncensored",
    "survival": "censor* surviv* alive active service inservice operat* working running intact ok use existing "
    "供用中 使用中 稼働 現役 打切 打ち切",
    "months": "month months mo mos mths monate mois meses 月数 ヶ月 か月 カ月 月齢",
    "weeks": "weeks wks wochen semaines 週数",
    "days": "days tage jours dias días 日数",
    "not": "not no non un out 非 未 不",
    "duration": "time age duration life* years tenure 年数 寿命 期間",
    "entry": "entry enter* trunc* start* 開始",
    "weight": "n count weight freq* 件数",
}
# From best to worst, as they are mostly used. A slash separates spellings of one step.
_SCALES = (
    "i,ii,iii,iv,v,vi,vii,viii,ix,x",
    "new,excellent,very good,good/sound,satisfactory/adequate,fair/average/moderate,marginal/mediocre,poor/deficient,"
    "bad,very poor/very bad,serious/severe,critical,failing/imminent failure,failed",
    "none/sound/intact,very low,l/low/slight/minor/light,m/med/medium/moderate,h/high/major/heavy,severe/very high",
    "g,f,p",
    "green,yellow,amber/orange,red",
    "健全,予防保全/予防保全段階,早期措置/早期措置段階,緊急措置/緊急措置段階",
    "優,良/良好,可/普通,やや不良/要注意,不可/不良/悪い",
    "なし/無/無し/異常なし/損傷なし/健全,軽微,小/軽/軽度,中/中度/中程度,大/重/重度",
    "sehr gut,gut,befriedigend/mittel,ausreichend,nicht ausreichend/mangelhaft/schlecht,ungenügend/sehr schlecht",
    "très bon,bon,moyen/passable,mauvais,très mauvais",
    "muy bueno,bueno,regular,malo,muy malo",
    "a,b,c,d,e,f",
)
_STEPS = [{word: k for k, step in enumerate(scale.split(",")) for word in step.split("/")} for scale in _SCALES]
_BREAKS = re.compile(r"[\W_]+|(?<=[a-z])(?=[A-Z])|(?<=\d)(?=\D)|(?<=\D)(?=\d)|(?<=[ -~])(?=[\u3000-\u9fff])")
_LEADING_CODE = re.compile(r"(\d+|[ivx]+|[a-f])(?:$|[^a-z\d.])")


def parts_of(name: object) -> list[str]:
    """'dateRated_2' is date, rated and 2."""
    return [part.casefold() for part in _BREAKS.split(tidy(str(name))) if part]


@cache
def _pattern(meaning: str) -> re.Pattern[str]:
    words = _MEANINGS[meaning].split()
    return re.compile("|".join(w if w[0] > "\u3000" else rf"\b{w}\b".replace("*", r"\w*") for w in words))


def means(name: object, *meanings: str) -> bool:
    spaced = " ".join(parts_of(str(name)[:200]))
    return any(_pattern(meaning).search(spaced) for meaning in meanings)


def units_a_year(name: object) -> float:
    """Of a span of time, such as age_months."""
    return next((n for unit, n in (("months", 12), ("weeks", 52.18), ("days", 365.25)) if means(name, unit)), 1)


def usual_order(labels: list[object]) -> list[int] | None:
    """Each label's step on a well-known scale, as of 'Good' or 'Ⅱ（予防保全）', or else its leading number."""
    texts = [folded(str(label)).replace("_", " ") for label in labels]
    codes = [found[1] if (found := _LEADING_CODE.match(text)) else text for text in texts]
    shared = len(os.path.commonprefix(texts))
    stem = re.sub(
        r"[a-z\d]+$" if shared and not texts[0][shared : shared + 1].isdigit() else r"\d+$", "", texts[0][:shared]
    )
    for spellings in (texts, codes, [text[len(stem) :].strip(" ()") for text in texts]):
        for steps in _STEPS:
            if all(text in steps for text in spellings):
                return [steps[text] for text in spellings]
        if all(text.isdecimal() and len(text) < 3 for text in spellings):
            return list(map(int, spellings))
    return None
