from epiroam.cli.main import main

raise SystemExit(main())
