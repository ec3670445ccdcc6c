# MMRM: one analysis over two parameters, and a non-inferiority comparison.
plan_version: 1
study: {id: DEMO-001, title: Demoglutide in type 2 diabetes (invented data)}
datasets:
  adsl: ../data/adsl.sav
  adeff: ../data/adeff.xpt

defaults:
  dataset: adeff
  subjects: adsl
  population: {label: Full Analysis Set, where: {FASFL: Y}}
  treatment:
    variable: TRTP
    subject_variable: TRT01P
    levels: [Placebo, Demoglutide 5 mg, Demoglutide 10 mg]
    reference: Placebo
  design: mmrm
  response: CHG
  baseline: BASE
  visit: {variable: AVISIT, levels: [Week 4, Week 8, Week 12, Week 18, Week 24]}
  covariates: [REGION1]

analyses:
  change:
    title: Change from baseline
    where: {ANL01FL: Y}
    for_each:
      variable: PARAMCD
      values: {HBA1C: HbA1c (%), FPG: Fasting plasma glucose (mmol/L)}
    lsmeans: {weights: observed}
    averages:
      Weeks 18 to 24: [Week 18, Week 24]
    contrasts:
      Both doses against placebo at Week 24:
        - {weight: 0.5, treatment: Demoglutide 5 mg, visit: Week 24}
        - {weight: 0.5, treatment: Demoglutide 10 mg, visit: Week 24}
        - {weight: -1, treatment: Placebo, visit: Week 24}
    multiplicity: holm

  low-dose-noninferior:
    title: HbA1c (%), non-inferiority of the low dose to the high dose
    where: {PARAMCD: HBA1C, ANL01FL: Y}
    comparisons: [[Demoglutide 5 mg, Demoglutide 10 mg]]
    alternative: less   # lower values are better
    margin: 0.4
