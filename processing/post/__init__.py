"""From half-hourly fluxes to budgets. `chain.post_process` shows the order of the steps."""
