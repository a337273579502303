"""What a class claims of its methods holds for those methods only, and not for a subclass's in their place."""


def still_holds(cls: type, claim: str, methods: tuple[str, ...]) -> bool:
    """Whether none of the `methods` was overridden after the attribute `claim` was last defined."""
    for each in cls.__mro__:
        if claim in vars(each):
            return True
        if any(method in vars(each) for method in methods):
            return False
    return False
