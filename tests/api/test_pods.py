import pytest

from tests.support.resources import document
from zoolander.api.load import ResourceError, parse_resource


@pytest.mark.parametrize(
    ("spec", "advice"),
    [
        ({"pods": {"tolerations": [{"efect": "NoSchedule"}]}}, "did you mean effect"),
        ({"pods": {"labels": {"app.kubernetes.io/name": "x"}}}, "sets the label"),
        ({"agent": {"resources": {"limits": {"memory": "512m"}}}}, "as in 512Mi"),
        ({"agent": {"resources": {"limits": {"memroy": "1Gi"}}}}, "did you mean memory"),
        (
            {"proxy": {"resources": {"requests": {"cpu": 1}, "limits": {"cpu": "500m"}}}},
            "lower the request",
        ),
        ({"proxy": {"affinity": {"nodeAfinity": {}}}}, "nodeAffinity"),
    ],
)
def test_a_mistake_in_a_kubernetes_field_is_refused_with_its_fix(spec, advice):
    with pytest.raises(ResourceError, match=advice):
        parse_resource(document(**spec))
