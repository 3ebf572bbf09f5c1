"""Arguments in, tables and progress out. Heavy imports wait, so that --help is instant."""
