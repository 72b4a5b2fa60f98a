"""The loop closed on the identified models: scenarios, their simulation and the rehearsal."""
