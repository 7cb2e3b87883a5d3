from jaxgeo.cli import run

run()
