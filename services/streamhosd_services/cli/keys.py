"""`streamhosd keys`."""

import click


@click.command()
@click.argument("stems", nargs=-1, required=True, metavar="STEM...")
def command(stems: tuple[str, ...]) -> None:
    """Make a key pair for each STEM, such as keys/service.

    STEM.key is public: hand it to the peers, for their --allow or --server-key. STEM.key_secret
    stays with its owner, for --key.
    """
    from streamhosd.keys import create_keys

    for stem in stems:
        click.echo("\n".join(map(str, create_keys(stem))))
