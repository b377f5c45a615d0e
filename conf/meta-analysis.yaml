# The design of Wu et al. 2023 (Lancet Respir Med, doi:10.1016/S2213-2600(23)00015-2) on a simulated sheet.
#   velib run conf/meta-analysis.yaml --out out/meta
title: Waning after the primary series, pooled over simulated studies
analyses:
  waning:
    title: VE by time since the primary series
    method: meta
    table: meta-analysis.csv
    windows: primary
    subgroups: [outcome]
  by_design:
    title: Does the study design matter?
    method: meta
    table: meta-analysis.csv
    windows: primary
    subgroups: [outcome]
    moderators: [design]
    leave_one_out: false
