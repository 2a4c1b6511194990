"""The simulated air: slow weather, and turbulence that carries known fluxes."""
