"""The line sweep: profiles in, exchange areas out. It shares no code with the tracer."""
