while grep -q '^eth0.00000000' /proc/net/route; do sleep 0.1; done
