from dyadsql.cli import main

main()
