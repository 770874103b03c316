from dpcfast.cli import main

raise SystemExit(main())
