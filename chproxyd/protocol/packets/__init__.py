"""Reads pcap and pcapng files, through dpkt. Import it only when there is one to read."""
