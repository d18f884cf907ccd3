extends: top100.yaml
code: PHASED100
name: US Top 100 Phased
description: As TOP100, with each review spread over five closes.
base_date: 2024-03-15

schedule: {phase_sessions: 5}
