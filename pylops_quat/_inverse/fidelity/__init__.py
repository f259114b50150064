"""The data term: squared or robust, in encoded values or in linear light."""
