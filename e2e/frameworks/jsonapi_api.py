"""The table of `django_api` as a JSON:API server, on djangorestframework-jsonapi."""

import django_api  # isort: skip (It sets Django up.)
from django.conf import settings
from django.urls import include, path
from rest_framework import routers
from rest_framework_json_api import django_filters, exceptions, filters, pagination, parsers, renderers, serializers
from rest_framework_json_api.views import ModelViewSet

settings.ROOT_URLCONF = __name__


class EmployeeSerializer(serializers.ModelSerializer):
    included_serializers = {"manager": "self"}

    class Meta:
        model = django_api.Employee
        fields = ["tenant", "login", "name", "email", "salary", "manager"]

    class JSONAPIMeta:
        included_resources = ["manager"]


class EmployeeViewSet(ModelViewSet):
    queryset = django_api.Employee.objects.all()
    serializer_class = EmployeeSerializer
    parser_classes = [parsers.JSONParser]
    renderer_classes = [renderers.JSONRenderer]
    pagination_class = pagination.JsonApiPageNumberPagination
    filter_backends = [
        filters.QueryParameterValidationFilter,
        filters.OrderingFilter,
        django_filters.DjangoFilterBackend,
    ]
    filterset_fields = {"tenant": ["exact"], "name": ["exact"], "salary": ["gte"]}

    def get_exception_handler(self) -> object:
        return exceptions.exception_handler


settings.JSON_API_FORMAT_TYPES = "dasherize"
settings.JSON_API_PLURALIZE_TYPES = True

router = routers.SimpleRouter(trailing_slash=False)
router.register("employees", EmployeeViewSet)
urlpatterns = [path("", include(router.urls))]

if __name__ == "__main__":
    django_api.main()
