"""How hubs count their horizons."""


def usual_first_horizon(lowest: int, days_to_zero: int) -> int:
    """What a hub calls the first period that is not yet reported.

    Args:
        lowest: Its lowest horizon.
        days_to_zero: From a round's date to the end of its horizon 0. FluSight's ends on that
            date, and is still under way when the round is due. RespiCast's is over by then.
    """
    return 1 if lowest >= 1 or days_to_zero < 0 else 0
