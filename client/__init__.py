"""One device: its data, the model, local training, the reply format and the ClientApp."""
