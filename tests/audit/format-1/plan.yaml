plan_version: 1
study: {id: DEMO-001}
datasets: {adsl: data/adsl.sav, adeff: data/adeff.xpt}
analyses:
  hba1c:
    design: mmrm
    dataset: adeff
    subjects: adsl
    population: {label: Women in one region, where: {FASFL: Y, SEX: F, REGION1: Europe}}
    where: {PARAMCD: HBA1C, ANL01FL: Y, AVISIT: [Week 12, Week 24]}
    response: CHG
    baseline: BASE
    treatment: {variable: TRTP, subject_variable: TRT01P, reference: Placebo, levels: [Placebo, Demoglutide 5 mg, Demoglutide 10 mg]}
    visit: {variable: AVISIT, levels: [Week 12, Week 24]}
    confidence: 0.9
