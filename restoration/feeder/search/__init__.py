"""The search: the master proposes islands, and a failed AC check answers with a cut."""
