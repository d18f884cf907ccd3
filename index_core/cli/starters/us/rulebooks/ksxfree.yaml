# KSX's rules, eased where free data cannot answer them.
extends: KSX
code: KSXFREE
name: KBW Nasdaq Capital Markets, on free data
description: KSX's rules on free data. It holds only survivors, and free floats are missing.
base_date: <launch>
base_value: 1000
assumptions:
  - The candidates are today's listings, so the history holds only survivors and overstates returns.
  - Free floats and listing dates are missing, so the screens on them pass every company.
  - It starts with the 24 largest eligible companies, which are not the official constituents.
  - Business classes and options eligibility are the user's own judgement.
  - Levels have not been reconciled with the official ones.

eligibility:
  screens:
    free_float: {if_missing: pass}
    seasoning: {if_missing: pass}

selection:
  opening_count: 24
