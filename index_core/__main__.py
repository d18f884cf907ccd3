from index_core.cli.main import main

main()
