"""Be a fleet when there is none: houses and thermostats, in process or over real sockets."""
