"""A node trains the model that it is sent, and replies with the result."""

from flwr.app import ArrayRecord, Context, Message, MetricRecord, RecordDict
from flwr.clientapp import ClientApp

from quickstart.task import Net, load_data, train

app = ClientApp()


@app.train()
def train_model(message: Message, context: Context) -> Message:
    model = Net()
    model.load_state_dict(message.content["arrays"].to_torch_state_dict())
    loader = load_data(context.node_config["partition-id"])
    loss = train(model, loader, message.content["config"]["lr"])

    metrics = MetricRecord({"train_loss": loss, "num-examples": len(loader.dataset)})
    metrics["partition-id"] = context.node_config["partition-id"]  # On the air
    content = RecordDict({"arrays": ArrayRecord(model.state_dict()), "metrics": metrics})
    return Message(content, reply_to=message)
