"""``repbid serve``: an OpenRTB bidder on top of ``repbid.serving``. It needs the ``serve`` extra."""
