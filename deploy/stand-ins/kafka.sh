# The class that apache/kafka starts with turns KAFKA_* variables into settings and formats the storage, so both
# images take the same variables.
set -eu
java="java ${KAFKA_HEAP_OPTS:--Xmx512m} -XX:+UseSerialGC -XX:TieredStopAtLevel=1"
export CLASSPATH='/opt/kafka/libs/*'
defaults=$(mktemp -d)
touch "$defaults/server.properties" "$defaults/log4j2.yaml" "$defaults/tools-log4j2.yaml"
setup=$($java kafka.docker.KafkaDockerWrapper setup --default-configs-dir "$defaults" \
    --mounted-configs-dir "$(mktemp -d)" --final-configs-dir /opt/kafka/config 2>&1) || case $setup in
    *"already formatted"*) ;;
    *) echo "$setup" >&2; exit 1 ;;
esac
exec $java kafka.Kafka /opt/kafka/config/server.properties
