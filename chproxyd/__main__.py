from chproxyd.cli import main

main()
