"""The --mqtt option, checked before any port is opened."""

import click


def _checked(ctx: click.Context, param: click.Parameter, url: str | None) -> str | None:
    if url is not None:
        from psds.mqtt.broker import parse_broker
        from psds.mqtt.client import new_client

        parse_broker(url)
        new_client()
    return url


mqtt_option = click.option(
    "--mqtt",
    "mqtt_url",
    metavar="URL",
    callback=_checked,
    help="MQTT broker: mqtt[s]://[USER:PASSWORD@]HOST[:PORT][/PREFIX][?ca=FILE]. PSDS_MQTT_USERNAME and "
    "PSDS_MQTT_PASSWORD keep the login off the command line.",
)
