// Prints a device's object names and present values as JSON: node read_bacnet.js HOST:PORT DEVICE_ID [NETWORK]
const { default: Client, ObjectType, PropertyIdentifier: Property } = require("@bacnet-js/client");

async function main(address, instance, net) {
  const client = new Client({ interface: "127.0.0.1", port: Number(process.env.CLIENT_PORT), broadcastAddress: "127.0.0.1" });
  await new Promise((resolve) => client.once("listening", resolve));
  const device = net ? { address, net, adr: [instance >> 16, (instance >> 8) & 255, instance & 255] } : { address };
  const list = await client.readProperty(device, { type: ObjectType.DEVICE, instance }, Property.OBJECT_LIST);
  const values = {};
  for (const { value: objectId } of list.values.filter(({ value }) => value.type === ObjectType.ANALOG_INPUT)) {
    const properties = [{ id: Property.OBJECT_NAME }, { id: Property.PRESENT_VALUE }];
    const [name, value] = (await client.readPropertyMultiple(device, [{ objectId, properties }])).values[0].values;
    values[name.value[0].value] = value.value[0].value;
  }
  console.log(JSON.stringify(values));
  client.close();
}

main(process.argv[2], Number(process.argv[3]), Number(process.argv[4]));
