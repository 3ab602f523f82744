"""Find the home or the group that a request names."""

from fastapi import HTTPException

from controller.config.keys.groups import check_known
from controller.errors import InputError
from controller.web.views.site import Views


def row_of(views: Views, name: str) -> int:
    if name not in views.operator.rows:
        raise HTTPException(404, "No device has this name.")
    return views.operator.rows[name]


def known_group(views: Views, name: str | None) -> str | None:
    try:
        check_known(views.context.roster.groups.names, name)
    except ValueError as error:
        raise InputError(f"group: {error}") from None
    return name
