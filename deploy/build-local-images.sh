#!/usr/bin/env bash
# Builds stand-ins for the official images from Debian's packages, for a machine that cannot pull.
# Each is tagged hankelwatch-local/NAME and has the official image's paths, user and entry point.
#
# Usage, as root:  deploy/build-local-images.sh [mosquitto] [python] [prometheus] [alertmanager]
# No names means all four. An image that is already built from today's recipe is left alone.
# DEBIAN_MIRROR names a mirror other than debootstrap's default.
set -euo pipefail

SUITE=bookworm
ALL=(mosquitto python prometheus alertmanager)
LABEL=hankelwatch.recipe

# A recipe changes the tree in $root, and sets `settings` to the image's Dockerfile instructions.

recipe_mosquitto() {
    inside groupadd --gid 1883 mosquitto
    inside useradd --uid 1883 --gid 1883 --no-create-home --shell /usr/sbin/nologin mosquitto
    install_packages mosquitto mosquitto-clients
    inside install -d -o mosquitto -g mosquitto /mosquitto /mosquitto/{config,data,log}
    touch "$root/mosquitto/config/mosquitto.conf"
    cat >"$root/docker-entrypoint.sh" <<'SCRIPT'
#!/bin/sh
[ "$(id -u)" != 0 ] || chown -R mosquitto:mosquitto /mosquitto 2>/dev/null
exec "$@"
SCRIPT
    chmod 755 "$root/docker-entrypoint.sh"
    settings=(
        'EXPOSE 1883'
        'ENTRYPOINT ["/docker-entrypoint.sh"]'
        'CMD ["/usr/sbin/mosquitto", "-c", "/mosquitto/config/mosquitto.conf"]'
    )
}

recipe_python() {
    install_packages ca-certificates python-is-python3 python3-venv
    settings=('ENV LANG=C.UTF-8' 'CMD ["python3"]')
}

recipe_prometheus() {
    install_packages busybox prometheus
    inside ln -s busybox /bin/wget
    inside install -d -o nobody -g nogroup /prometheus
    settings=(
        'USER nobody'
        'EXPOSE 9090'
        'WORKDIR /prometheus'
        'ENTRYPOINT ["/bin/prometheus"]'
        'CMD ["--config.file=/etc/prometheus/prometheus.yml", "--storage.tsdb.path=/prometheus"]'
    )
}

recipe_alertmanager() {
    install_packages busybox ca-certificates prometheus-alertmanager
    inside ln -s busybox /bin/wget
    inside ln -s prometheus-alertmanager /bin/alertmanager
    inside install -D -m 644 /etc/prometheus/alertmanager.yml /etc/alertmanager/alertmanager.yml
    inside install -d -o nobody -g nogroup /alertmanager
    settings=(
        'USER nobody'
        'EXPOSE 9093'
        'WORKDIR /alertmanager'
        'ENTRYPOINT ["/bin/alertmanager"]'
        'CMD ["--config.file=/etc/alertmanager/alertmanager.yml", "--storage.path=/alertmanager"]'
    )
}

inside() {
    DEBIAN_FRONTEND=noninteractive LC_ALL=C.UTF-8 PATH=/usr/sbin:/usr/bin chroot "$root" "$@"
}

install_packages() {
    inside apt-get install --yes --no-install-recommends -o Dpkg::Use-Pty=0 "$@"
}

bootstrap() {
    debootstrap --variant=minbase "$SUITE" "$work/base" ${DEBIAN_MIRROR:+"$DEBIAN_MIRROR"}
    # Installing a package must not start its service on this machine.
    printf '#!/bin/sh\nexit 101\n' >"$work/base/usr/sbin/policy-rc.d"
    chmod 755 "$work/base/usr/sbin/policy-rc.d"
    echo force-unsafe-io >"$work/base/etc/dpkg/dpkg.cfg.d/no-fsync"
}

build() {
    local root=$work/$1 settings
    cp -a "$work/base" "$root"
    "recipe_$1"
    rm -rf "$root"/usr/share/{doc,info,locale,man} "$root"/var/cache/apt "$root"/var/lib/apt/lists
    settings+=('ENV PATH=/usr/local/bin:/usr/sbin:/usr/bin' "LABEL $LABEL=$(fingerprint "$1")")
    tar -C "$root" --numeric-owner -c . |
        docker import "${settings[@]/#/--change=}" - "hankelwatch-local/$1"
    rm -rf "$root"
}

fingerprint() {
    { echo "$SUITE"; declare -f bootstrap build install_packages "recipe_$1"; } | sha256sum | cut -c1-16
}

is_current() {
    local built
    built=$(docker image inspect -f "{{index .Config.Labels \"$LABEL\"}}" "hankelwatch-local/$1" 2>/dev/null)
    [ "$built" = "$(fingerprint "$1")" ]
}

fail() {
    echo "$1" >&2
    exit 2
}

finish() {
    [ $? -eq 0 ] || tail -n 30 "$work/log" >&3
    rm -rf --one-file-system "$work"
}

[ $# -gt 0 ] || set -- "${ALL[@]}"
docker info >/dev/null 2>&1 || fail "No Docker engine answers. Start it, or run this as root."

wanted=()
for name; do
    declare -F "recipe_$name" >/dev/null || fail "There is no image '$name'. Choose from: ${ALL[*]}."
    if is_current "$name"; then echo "hankelwatch-local/$name is current"; else wanted+=("$name"); fi
done
[ ${#wanted[@]} -gt 0 ] || exit 0

[ "$(id -u)" -eq 0 ] || fail "debootstrap needs root. Run this with sudo."
command -v debootstrap >/dev/null || fail "debootstrap is missing: apt-get install debootstrap"

umask 022
work=$(mktemp -d -p /var/tmp hankelwatch-images.XXXXXX)
exec 3>&2
trap finish EXIT

echo "Bootstrapping Debian $SUITE"
bootstrap >"$work/log" 2>&1
for name in "${wanted[@]}"; do
    echo "Building hankelwatch-local/$name"
    build "$name" >"$work/log" 2>&1
done
