from zoolander_sidecar.main import main

main()
