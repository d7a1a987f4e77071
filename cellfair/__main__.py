from cellfair._cli import main

main()
