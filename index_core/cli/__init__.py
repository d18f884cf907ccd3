"""The `indexctl` command. Each command imports what it needs when it is called, so `--help` stays quick."""
