"""The `indexctl` command. Commands import their work when called, so `--help` stays quick."""
