"""Words that hint at what a column holds. They count only where its contents agree.

Each is a pattern for `Column.says`.
"""

COMMENT = (
    r"comm?ent\w*|notes?|notiz\w*|remar[kq]\w*|bemerkung\w*|kommentar\w*|observaci\w*|narrative"
    r"|free text|details?|description|memo"
)
REPEAT_MARKS = r"repeat (instrument|instance)|event name"
BACKGROUND = (
    r"site\w*|cent(re|er|ro)\w*|zentrum|hospital|hopital|clinic|klinik|institut\w*|country|region"
    r"|investigator|physician|nurse|initials|birth\w*|dob|born|brthdt\w*|naissance|geburt\w*"
    r"|nacimiento|age|aage|sexe?|gender|male|female|race|ethnic\w*|weight|height|bsa|bmi|ecog|ps"
    r"|prior|previous|history|smok\w*|s?aes?|adverse|grade|ctcae|updated|modified|entry|created"
    rf"|export\w*|extract\w*|timestamp|studyid|{REPEAT_MARKS}|{COMMENT}"
)
"""Words for columns that are no part of a dose decision."""
FILLERS = (
    r"\d+|.|no|nr|id|code|name|number|date|datum|of|at|de|on|by|the|status|score|last|study|trial"
    r"|baseline|screening|yes|years?|kg|cm|worst|max\w*|any|data|patient|redcap|treating|dd|mm|y+"
)
"""Words that leave a heading what its other words make it."""
OF_THE_PAST = r"prior|previous|history|birth\w*|dob|born"
AN_ENDING = r"end\w*|stop\w*|off|last|death|died|progress\w*|assess\w*|\w*edt|\w*endtc|resol\w*"
PATIENT = (
    r"id|patients?|pat|pt|subj\w*|participant|case|mrn|screening|record|randomi[sz]ation|^(no|nr)$"
)
DLT = r"\w{0,6}dlts?(fl|yn)?|dose limit\w*|tdl|tld"
KIND_OF_DLT = (
    r"choice|(non)?ha?em\w*|neutro\w*|thrombo\w*|ana?emi\w*|febrile|hepat\w*|liver|alt|ast|renal"
    r"|kidney|cardi\w*|qtc?|neuro\w*|icans|crs|cytokine|gi|gastro\w*|diarrh\w*|nausea|vomit\w*"
    r"|mucos\w*|skin|rash|derm\w*|cutan\w*|pulmon\w*|lung|pneumon\w*|ocular|immun\w*|infect\w*"
    r"|infusion|fatigue|lab\w*|clinical|other|delay\w*|death|marrow|myelo\w*|pancrea\w*|endocr\w*"
    r"|metabol\w*|vascular|hypert\w*|respir\w*|eye|psych\w*|platelets?|anc"
)
"""Columns that say these share out the DLTs between them. Others may be rival accounts."""
NONE_OF_THEM = r"(none|no|nothing|neither|without)( \w+)*|nil|absent|not applicable|n a|0"
"""A checkbox whose tick means that there was no DLT."""
FREE_OF_DLT = r"^(no|without|free (of|from)) dlt$|^dlt (free|none|absent)$"
OF_ANOTHER_FORM = (
    r"dosing|demog\w*|enrol\w*|regist\w*|baseline|screen\w*|eligib\w*|consent|history|labs?"
    r"|vitals?|pk|respon\w*|recist"
)
OF_THE_OUTCOME = rf"{DLT}|tox\w*|s?aes?|adverse|safety|outcomes?|review\w*|assess\w*|eval\w*"
LAST_SEEN = (
    r"(last|latest|final) (\w+ ){0,2}"
    r"(assess|seen|visit|contact|follow|fu|review|eval|known|obs)\w*"
    r"|assess\w*|(seen|followed|observed|watched) (to|until)|off study|end of (study|follow\w*)"
    r"|end of obs\w*|cut ?off|withdr\w*|discont\w*|censor\w*|death|died|eosdt|lstalvdt"
)
SHARE = r"^w$|wt|weights?|fraction|frac|proportion|prop|share|percent\w*|pct|tite"
OUTCOME = r"tox\w*"
NOT_THE_OUTCOME = (
    r"\w*eval\w*|\w*evl\w*|assess\w*|complet\w*|end\w*|free|without|grade|count|includ\w*|exclud\w*"
    r"|analysis|set|pop\w*|review\w*|form|pending|ongoing|^no|^not|cleared|passed|finished"
    r"|non (dlt|dose)\w*|(period|window) (over|done|y n)|^dlt (period|window|obs\w*)"
    r"|^(in|within) dlt"
)
EVALUABLE = r"\w*evalu?ab\w*|(dlt)?e(va?l|v)(fl|yn)?|assessable|auswertbar"
OF_ANOTHER_AIM = (
    r"respon\w*|efficacy|activity|i?recist|lugano|rano|orr|pfs|os|survival|pk|pd|pharmaco\w*"
    r"|biomarkers?|imaging|qol|tumou?r"
)
OF_DOSE_FINDING = rf"{DLT}|safety|tox\w*|mtd|dose|escalation|cycle|c|model|crm|boin|primary"
NEGATION = r"^(dlt )?(not|non)|(not|non) (dlt )?eval\w*|(un|in|non)eval\w*|nicht"
DOES_NOT_COUNT = r"exclu\w*|withdr\w*|replac\w*|drop\w*|omit\w*|ignore\w*|censor\w*"
OF_FLAGS = {
    "not_evaluable": DOES_NOT_COUNT,
    "window_complete": r"complet\w*|finish\w*|ended|cleared|passed|(window|period) (over|done)",
    "evaluable": r"\w*eval\w*|includ\w*|used?|usable|analys\w*|valid|counts?|counted|dlts?|model",
}
"""The role that a flag's heading suggests, in the order in which they are tried."""
OF_THE_WINDOW = r"dlts?|window|period|observ\w*|follow\w*|cycle"
DOSE = (
    r"dos[eia]\w*|level|lvl|dl|trt( \d+ )?[ap]?|treatment|arm|actarm(cd)?|regimen|niveau|palier"
    r"|administered"
)
LEVEL = r"level|lvl|dl|niveau|palier|stufe"
A_CODE = r"n|number|code|\w+ [ap]n"
PLANNED = r"plan\w*|intend\w*|next|last|current|final|reduc\w*|trt( \d+ )?p|cumul\w*|total|^arm$"
START = (
    r"(first|1 st) (dos\w*|treat\w*|admin\w*|infusion)|(c|cycle) 1 (d|day) 1|^(d|day) 1$"
    r"|(treatment|therapy|drug|dos\w*|trt|tx|rx) start\w*|start of (treatment|therapy|dosing)"
    r"|exstdtc|rfstdtc|tr 01 sdt"
)
NEAR_THE_START = r"^(start\w*|date|enrol\w*|enrol\w* date|date (of )?enrol\w*)$"
NOT_THE_ONSET = r"end\w*|period|window|assess\w*|eval\w*|resol\w*|review\w*|complet\w*"
DATE = r"date\w*|datum|fecha|\w*dtc?m?|start\w*|day|dos\w*"
TIME = r"days?|weeks?|wks?|time|duration|follow\w*|observ\w*|jours|tage|dias|giorni|elapsed|\w*dy"
HOW_MANY = r"n|number|no|num|count|total|patients|pts|subjects|treated|enrolled|evaluable|size"
VISIT = r"cycles?|visit|avisit\w*|week|paramcd|event"
NUMBERING = r"^(cohort|part|cycle|group|arm|batch|block|row|seq\w*|order)( (no|nr|n|number|id))?$"
"""A column that counts from 1 says only 1 at first, and that is no yes."""
