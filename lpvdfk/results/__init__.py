"""What a design or a check found, as data and as text. `lpvdfk.report` draws it."""
