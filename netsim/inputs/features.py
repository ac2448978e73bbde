"""The points of a GeoJSON or KML file, as the rows of a table."""

from typing import Any, NamedTuple

from .containers import parsed_json, reading
from .source import Source
from .xml_elements import refuse_entities


class Feature(NamedTuple):
    number: int
    point: list[Any]
    """East and north; empty if it is no point."""
    properties: dict[str, Any]


def _points(geometry: dict[str, Any]) -> list[list[Any]]:
    if geometry.get("type") == "GeometryCollection":
        return [point for part in geometry["geometries"] for point in _points(part)]
    if geometry.get("type") == "MultiPoint":
        return [point[:2] for point in geometry["coordinates"]]
    return [geometry["coordinates"][:2]] if geometry.get("type") == "Point" else []


def geojson_features(source: Source, text: str) -> tuple[list[Feature], str | None]:
    """With the name of its coordinate system, if it states one."""
    document = parsed_json(source, text)
    try:
        crs = (document.get("crs") or {}).get("properties", {})
        features = [
            Feature(number, list(point), dict(feature.get("properties") or {}))
            for number, feature in enumerate(document.get("features", [document]), 1)
            for point in _points(feature.get("geometry") or feature) or [[]]
        ]
        return features, str(crs.get("name") or crs.get("code") or crs) if crs else None
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise source.error(
            "it is not a GeoJSON FeatureCollection. Export the points as one."
        ) from None


def kml_features(source: Source, text: str) -> list[Feature]:
    """A placemark's name and extended data are its properties."""
    from xml.etree import ElementTree

    refuse_entities(source, text)
    with reading(source, "KML"):
        placemarks = ElementTree.fromstring(text.lstrip()).findall(".//{*}Placemark")
    if not placemarks:
        raise source.error("it is XML, but has no KML placemarks. Export the points as KML or CSV.")
    features = []
    for number, mark in enumerate(placemarks, 1):
        properties = {"name": mark.findtext("{*}name")}
        properties |= {
            d.get("name", ""): d.findtext("{*}value") for d in mark.iterfind(".//{*}Data")
        }
        properties |= {d.get("name", ""): d.text for d in mark.iterfind(".//{*}SimpleData")}
        points = [
            (c.text or "").split(",")[:2] for c in mark.iterfind(".//{*}Point/{*}coordinates")
        ]
        features += [
            Feature(number, [part.strip() for part in point], properties)
            for point in points or [[]]
        ]
    return features
