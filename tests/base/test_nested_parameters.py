import pytest

import skeb


def test_a_nested_name_under_a_plain_setting_is_told_to_set_that_setting():
    with pytest.raises(ValueError, match=r"has no parameters\. Set monotone itself\.$"):
        skeb.TweedieShrinker().set_params(monotone__strict=True)
