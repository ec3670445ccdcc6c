# Custom models on the actual study day: a spline with Diggle's covariance, and random slopes.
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
  design: custom
  where: {PARAMCD: HBA1C, ANL01FL: Y}
  response_label: HbA1c (%)
  estimates_at: [{ADY: 57}, {ADY: 113}, {ADY: 169}]

analyses:
  spline:
    title: HbA1c (%), linear spline in time with serial correlation
    model:
      formula: AVAL ~ TRTP * spline(ADY, 57)
      subject: USUBJID
      covariance: SP(POW)
      coordinates: [ADY]
      local: true
      random: [USUBJID]

  quadratic:
    title: HbA1c (%), quadratic trend with random intercepts and slopes
    model:
      formula: AVAL ~ TRTP * poly(ADY, 2)
      subject: USUBJID
      covariance: VC
      random:
        - {terms: 1 + ADY, subject: USUBJID, covariance: UN}
      df: satterthwaite
