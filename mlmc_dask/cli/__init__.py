"""The command line. Heavy modules are imported only where needed, so that --help is instant."""
