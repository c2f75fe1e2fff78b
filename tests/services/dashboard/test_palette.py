from streamhosd_services.dashboard.palette import class_style


def test_classes_differ_in_shape_as_well_as_in_colour():
    styles = [class_style(label) for label in range(-1, 6)]
    assert len({style.colour for style in styles}) == len({style.marker for style in styles}) == 7


def test_classes_beyond_the_hues_still_look_different():
    assert len({class_style(label)[1:] for label in range(36)}) == 36
