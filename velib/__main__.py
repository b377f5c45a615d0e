from velib.cli import main

main()
