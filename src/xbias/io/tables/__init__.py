"""Station tables: CSV, the exports of weather services, and workbooks."""
