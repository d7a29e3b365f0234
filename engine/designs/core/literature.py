"""Every work that a document cites."""

STORER = "Storer BE. Design and analysis of phase I clinical trials. Biometrics 1989;45:925–37."
ACCELERATED_TITRATION = (
    "Simon R, Freidlin B, Rubinstein L, et al. Accelerated titration designs for phase I clinical"
    " trials in oncology. J Natl Cancer Inst 1997;89:1138–47."
)
ROLLING_SIX = (
    "Skolnik JM, Barrett JS, Jayaraman B, et al. Shortening the timeline of pediatric phase I "
    "trials: the rolling six design. J Clin Oncol 2008;26:190–5."
)
BOIN = (
    "Liu S, Yuan Y. Bayesian optimal interval designs for phase I clinical trials. J R Stat Soc C"
    " 2015;64:507–23."
)
BOIN_IN_PRACTICE = (
    "Yuan Y, Hess KR, Hilsenbeck SG, Gilbert MR. Bayesian optimal interval design: a simple and "
    "well-performing design for phase I oncology trials. Clin Cancer Res 2016;22:4291–301."
)
I3_PLUS_3 = (
    "Liu M, Wang SJ, Ji Y. The i3+3 design for phase I clinical trials. J Biopharm Stat "
    "2020;30:294–304."
)
KEYBOARD = (
    "Yan F, Mandrekar SJ, Yuan Y. Keyboard: a novel Bayesian toxicity probability interval design"
    " for phase I clinical trials. Clin Cancer Res 2017;23:3994–4003."
)
MTPI = (
    "Ji Y, Liu P, Li Y, Bekele BN. A modified toxicity probability interval method for "
    "dose-finding trials. Clin Trials 2010;7:653–663."
)
MTPI_2 = (
    "Guo W, Wang SJ, Yang S, et al. A Bayesian interval dose-finding design addressing Ockham's "
    "razor: mTPI-2. Contemp Clin Trials 2017;58:23–33."
)
TITE_BOIN = (
    "Yuan Y, Lin R, Li D, et al. Time-to-event Bayesian optimal interval design to accelerate "
    "phase I trials. Clin Cancer Res 2018;24:4921–30."
)
EFFECTIVE_SIZE = (
    "Lin R, Yuan Y. Time-to-event model-assisted designs for dose-finding trials with delayed "
    "toxicity. Biostatistics 2020;21:807–24."
)
CRM = (
    "O'Quigley J, Pepe M, Fisher L. Continual reassessment method: a practical design for phase 1"
    " clinical trials in cancer. Biometrics 1990;46:33–48."
)
CRM_CALIBRATION = (
    "Lee SM, Cheung YK. Model calibration in the continual reassessment method. Clin Trials "
    "2009;6:227–38."
)
TITE_CRM = (
    "Cheung YK, Chappell R. Sequential designs for phase I clinical trials with late-onset "
    "toxicities. Biometrics 2000;56:1177–82."
)
BLRM = (
    "Neuenschwander B, Branson M, Gsponer T. Critical aspects of the Bayesian approach to phase I"
    " cancer trials. Stat Med 2008;27:2420–39."
)
CYCLE_BLRM = (
    "Widmer LA, Weber S. Time-to-event modelling in oncology dose escalation. In: Applied "
    "Modelling in Drug Development. Novartis, online."
)
EWOC = (
    "Babb J, Rogatko A, Zacks S. Cancer phase I clinical trials: efficient dose escalation with "
    "overdose control. Stat Med 1998;17:1103–20."
)
BOIN12 = (
    "Lin R, Zhou Y, Yan F, et al. BOIN12: Bayesian optimal interval phase I/II trial design for "
    "utility-based dose finding in immunotherapy and targeted therapies. JCO Precis Oncol "
    "2020;4:1393–402."
)
EFFTOX = (
    "Thall PF, Cook JD. Dose-finding based on efficacy-toxicity trade-offs. Biometrics "
    "2004;60:684–93."
)
EFFTOX_PRIOR = (
    "Thall PF, Herrick RC, Nguyen HQ, et al. Effective sample size for computing prior "
    "hyperparameters in Bayesian phase I-II dose-finding. Clin Trials 2014;11:657–66."
)
POCRM = (
    "Wages NA, Conaway MR, O'Quigley J. Continual reassessment method for partial ordering. "
    "Biometrics 2011;67:1555–63."
)
POCRM_IN_TWO_STAGES = (
    "Wages NA, Conaway MR, O'Quigley J. Dose-finding design for multi-drug combinations. Clin "
    "Trials 2011;8:380–9."
)
BOIN_COMBINATION = (
    "Lin R, Yin G. Bayesian optimal interval design for dose finding in drug-combination trials. "
    "Stat Methods Med Res 2017;26:2155–67."
)
WATERFALL = (
    "Zhang L, Yuan Y. A practical Bayesian design to identify the maximum tolerated dose contour "
    "for drug combination trials. Stat Med 2016;35:4924–36."
)
PIPE = (
    "Mander AP, Sweeting MJ. A product of independent beta probabilities dose escalation design "
    "for dual-agent phase I trials. Stat Med 2015;34:1261–76."
)
COPULA = (
    "Yin G, Yuan Y. Bayesian dose finding in oncology for drug combinations by copula regression."
    " J R Stat Soc C 2009;58:211–24."
)
CDP = (
    "Conaway MR, Dunbar S, Peddada SD. Designs for single- or multiple-agent phase I trials. "
    "Biometrics 2004;60:661–9."
)
BLRM_COMBINATION = (
    "Neuenschwander B, Matano A, Tang Z, et al. A Bayesian industry approach to phase I "
    "combination trials in oncology. In: Zhao W, Yang H, editors. Statistical Methods in Drug "
    "Combination Studies. CRC Press, 2014."
)
BROADENED_ELIGIBILITY = (
    "Silva RB. Dose optimization methods for novel cancer therapies in the presence of patient "
    "heterogeneity. Dissertation, Columbia University, 2023, chapter 3."
)
DOSE_OPTIMIZATION = (
    "Silva RB, Cheng B, Lee SM. Dose optimization design accounting for unknown patient "
    "heterogeneity in cancer clinical trials. arXiv:2504.14622."
)
BACKFILL = (
    "Zhao Y, Yuan Y, Korn EL, Freidlin B. Backfilling patients in phase I dose-escalation trials "
    "using Bayesian optimal interval design (BOIN). Clin Cancer Res 2024;30:673–9."
)
SIMON = (
    "Simon R. Optimal two-stage designs for phase II clinical trials. Control Clin Trials "
    "1989;10:1–10."
)
BOP2 = (
    "Zhou H, Lee JJ, Yuan Y. BOP2: Bayesian optimal design for phase II clinical trials with "
    "simple and complex endpoints. Stat Med 2017;36:3302–14."
)
BARD = (
    "Zhao Y, et al. BARD: a seamless two-stage dose optimization design "
    "integrating backfill and adaptive randomization. Clin Trials 2025;22:393–404."
)
U_BOIN = (
    "Zhou Y, Lee JJ, Yuan Y. A utility-based Bayesian optimal interval (U-BOIN) phase I/II design"
    " to identify the optimal biological dose for targeted and immune therapies. Stat Med "
    "2019;38:5299–316."
)
MERIT = (
    "Yang P, et al. Design and sample size determination for multiple-dose "
    "randomized phase II trials for dose optimization. Stat Med 2024;43:2972–86."
)
BENCHMARK = (
    "O'Quigley J, Paoletti X, Maccario J. Non-parametric optimal design in dose finding studies. "
    "Biostatistics 2002;3:51–6."
)
SPIRIT_DEFINE = (
    "Yap C, Rekowski J, Ursino M, et al. Enhancing quality and impact of early phase dose-finding"
    " clinical trial protocols: SPIRIT Dose-finding Extension (SPIRIT-DEFINE) guidance. BMJ "
    "2023;383:e076386."
)
MAP_PRIOR = (
    "Neuenschwander B, Roychoudhury S, Schmidli H. On the use of co-data in clinical trials. Stat "
    "Biopharm Res 2016;8:345–54."
)
ROBUST_MAP = (
    "Schmidli H, Gsteiger S, Roychoudhury S, et al. Robust meta-analytic-predictive priors in "
    "clinical trials with historical control information. Biometrics 2014;70:1023–32."
)
POWER_PRIOR = (
    "Ibrahim JG, Chen MH. Power prior distributions for regression models. Stat Sci 2000;15:46–60."
)
INFORMATIVE_BOIN = (
    "Zhou Y, Lee JJ, Wang S, et al. Incorporating historical information to improve phase I "
    "clinical trials. Pharm Stat 2021;20:1017–34."
)
QUASI_CRM = (
    "Yuan Z, Chappell R, Bailey H. The continual reassessment method for multiple toxicity grades: "
    "a Bayesian quasi-likelihood approach. Biometrics 2007;63:173–9."
)
GBOIN = (
    "Mu R, Yuan Y, Xu J, et al. gBOIN: a unified model-assisted phase I trial design accounting "
    "for toxicity grades, and binary or continuous end points. J R Stat Soc C 2019;68:289–308."
)
PK_GUIDED = (
    "Collins JM, Grieshaber CK, Chabner BA. Pharmacologically guided phase I clinical trials based "
    "upon preclinical drug development. J Natl Cancer Inst 1990;82:1321–6."
)
PK_CRM = (
    "Ursino M, Zohar S, Lentz F, et al. Dose-finding methods for phase I clinical trials using "
    "pharmacokinetics in small populations. Biom J 2017;59:804–25."
)
WAGES_TAIT = (
    "Wages NA, Tait C. Seamless phase I/II adaptive design for oncology trials of molecularly "
    "targeted agents. J Biopharm Stat 2015;25:903–20."
)
BIVARIATE_CRM = (
    "Braun TM. The bivariate continual reassessment method: extending the CRM to phase I trials of "
    "two competing outcomes. Control Clin Trials 2002;23:240–56."
)
POCRM_WITH_RESPONSE = (
    "Wages NA, Conaway MR. Phase I/II adaptive design for drug combination oncology trials. Stat "
    "Med 2014;33:1990–2003."
)
TITE_POCRM = (
    "Wages NA, Conaway MR, O'Quigley J. Using the time-to-event continual reassessment method in "
    "the presence of partial orders. Stat Med 2013;32:131–41."
)
BOIN12_COMBINATION = (
    "Lu M, Zhang J, Yuan Y, Lin R. Comb-BOIN12: a utility-based Bayesian optimal interval design "
    "for dose optimization in cancer drug-combination trials. Stat Biopharm Res 2025;17:266–76."
)
LOGISTIC_COMBINATION = (
    "Riviere MK, Yuan Y, Dubois F, Zohar S. A Bayesian dose-finding design for drug combination "
    "clinical trials based on the logistic model. Pharm Stat 2014;13:247–57."
)
TWO_DIMENSIONAL_CRM = (
    "Wang K, Ivanova A. Two-dimensional dose finding in discrete dose space. Biometrics "
    "2005;61:217–22."
)
GENERALISED_CRM = (
    "Braun TM, Jia N. A generalized continual reassessment method for two-agent phase I trials. "
    "Stat Biopharm Res 2013."
)
HIERARCHICAL = (
    "Braun TM, Wang S. A hierarchical Bayesian design for phase I trials of novel combinations of "
    "cancer therapeutic agents. Biometrics 2010;66:805."
)
T_STATISTIC = (
    "Ivanova A, Kim SH. Dose finding for continuous and ordinal outcomes with a monotone objective "
    "function: a unified approach. Biometrics 2009;65:307–15."
)
UP_AND_DOWN = (
    "Ivanova A, Wang K. A non-parametric approach to the design and analysis of two-dimensional "
    "dose-finding trials. Stat Med 2004;23:1861–70."
)
LATENT_TABLE = (
    "Yin G, Yuan Y. A latent contingency table approach to dose finding for combinations of two "
    "agents. Biometrics 2009;65:866–75."
)
