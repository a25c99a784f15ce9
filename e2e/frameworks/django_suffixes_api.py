"""`django_api` as many deploy it: with `DefaultRouter`, which adds format suffixes, and with gzip and ETags."""

import django_api  # isort: skip (It sets Django up.)
from django.conf import settings
from django.urls import include, path
from rest_framework import routers

settings.ROOT_URLCONF = __name__
settings.MIDDLEWARE += ["django.middleware.gzip.GZipMiddleware", "django.middleware.http.ConditionalGetMiddleware"]

router = routers.DefaultRouter()
router.register("employees", django_api.EmployeeViewSet)
urlpatterns = [path("api/", include(router.urls))]

if __name__ == "__main__":
    django_api.main()
