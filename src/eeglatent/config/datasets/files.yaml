# Any folder or file. `init` chooses mains, epoch length and labels from what it finds.
dataset:
  reader: files
