"""A stock Django REST framework API, with django-filter and drf-spectacular. Its description is at /api/schema/."""

# ruff: noqa: E402 (Django's modules read the settings as they are imported.)

import django
import staff
from django.conf import settings

ARGUMENTS = staff.arguments()

settings.configure(
    SECRET_KEY="nothing here is signed",
    ALLOWED_HOSTS=["*"],
    ROOT_URLCONF=__name__,
    INSTALLED_APPS=["rest_framework", "django_filters", "drf_spectacular"],
    MIDDLEWARE=["django.middleware.common.CommonMiddleware"],
    TEMPLATES=[{"BACKEND": "django.template.backends.django.DjangoTemplates", "APP_DIRS": True}],
    STATIC_URL="/static/",
    DATABASES={"default": {"ENGINE": "django.db.backends.sqlite3", "NAME": ARGUMENTS.database}},
    DEFAULT_AUTO_FIELD="django.db.models.AutoField",
    REST_FRAMEWORK={
        "DEFAULT_AUTHENTICATION_CLASSES": [],
        "UNAUTHENTICATED_USER": None,
        "DEFAULT_SCHEMA_CLASS": "drf_spectacular.openapi.AutoSchema",
        "DEFAULT_PAGINATION_CLASS": "rest_framework.pagination.PageNumberPagination",
        "PAGE_SIZE": staff.PAGE_SIZE,
        "DEFAULT_FILTER_BACKENDS": [
            "django_filters.rest_framework.DjangoFilterBackend",
            "rest_framework.filters.SearchFilter",
            "rest_framework.filters.OrderingFilter",
        ],
    },
    SPECTACULAR_SETTINGS={"TITLE": "Staff", "SERVE_INCLUDE_SCHEMA": False},
)
django.setup()

from django.core.servers.basehttp import run
from django.core.wsgi import get_wsgi_application
from django.db import connection, models
from django.http import HttpResponse
from django.urls import include, path
from drf_spectacular.utils import extend_schema
from drf_spectacular.views import SpectacularAPIView
from rest_framework import routers, serializers, viewsets
from rest_framework.decorators import action
from rest_framework.request import Request


class Employee(models.Model):
    tenant = models.CharField(max_length=40)
    login = models.CharField(max_length=40)
    name = models.CharField(max_length=80)
    email = models.EmailField()
    salary = models.IntegerField()
    manager = models.ForeignKey("self", null=True, on_delete=models.SET_NULL)

    class Meta:
        app_label = "staff"
        ordering = ["id"]


class ManagerSerializer(serializers.ModelSerializer):
    class Meta:
        model = Employee
        fields = ["id", "tenant", "login", "name", "email", "salary"]


class EmployeeSerializer(serializers.ModelSerializer):
    manager = ManagerSerializer(read_only=True, allow_null=True)
    manager_id = serializers.PrimaryKeyRelatedField(
        source="manager", queryset=Employee.objects.all(), allow_null=True, required=False
    )

    class Meta:
        model = Employee
        fields = [*ManagerSerializer.Meta.fields, "manager", "manager_id"]


class EmployeeViewSet(viewsets.ModelViewSet):
    queryset = Employee.objects.select_related("manager")
    serializer_class = EmployeeSerializer
    filterset_fields = {"tenant": ["exact"], "name": ["exact"], "salary": ["gte"]}
    search_fields = ["login", "name", "email"]
    ordering_fields = ["name", "salary"]

    @extend_schema(responses={(200, "text/plain"): str})
    @action(detail=True)
    def payslip(self, request: Request, pk: str) -> HttpResponse:
        employee = self.get_object()
        return HttpResponse(f"{employee.name}: {employee.salary}\n", content_type="text/plain")


router = routers.SimpleRouter()
router.register("employees", EmployeeViewSet)
urlpatterns = [path("api/", include(router.urls)), path("api/schema/", SpectacularAPIView.as_view())]


def main() -> None:
    with connection.schema_editor() as editor:
        editor.create_model(Employee)
    Employee.objects.bulk_create(Employee(**dict(zip(staff.COLUMNS, row, strict=True))) for row in staff.ROWS)
    run("127.0.0.1", ARGUMENTS.port, get_wsgi_application(), threading=True)


if __name__ == "__main__":
    main()
