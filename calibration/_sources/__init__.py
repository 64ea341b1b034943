"""From what an array hears to the sources behind it. Nothing here touches a bench."""
